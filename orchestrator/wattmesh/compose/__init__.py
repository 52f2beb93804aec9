"""The compose devnet in `docker/`: managing it through the docker SDK, and what runs `inside` it."""
