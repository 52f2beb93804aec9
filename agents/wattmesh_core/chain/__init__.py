"""The web3 client: reading a community's contracts, and getting transactions into blocks."""
