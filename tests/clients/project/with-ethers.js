// Deploys the coin, pays out 7 of it, and prints its address.
import { ContractFactory, getDefaultProvider, Wallet } from "ethers";
import coin from "./artifacts/contracts/Coin.sol/Coin.json" with { type: "json" };

const { RPC, KEY, PAYEE } = process.env;
const provider = getDefaultProvider(RPC);
const contract = await new ContractFactory(coin.abi, coin.bytecode, new Wallet(KEY, provider)).deploy();
await contract.waitForDeployment();
await (await contract.transfer(PAYEE, 1)).wait();
await (await contract.transfer(PAYEE, 2)).wait();
await (await contract.transfer(PAYEE, 4)).wait(3);
console.log(await contract.getAddress());
process.exit();
