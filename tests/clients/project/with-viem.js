// Deploys the coin, pays out 7 of it, and prints its address.
import { createWalletClient, http, publicActions, webSocket } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import coin from "./artifacts/contracts/Coin.sol/Coin.json" with { type: "json" };

const { RPC, KEY, PAYEE } = process.env;
const transport = RPC.startsWith("ws") ? webSocket(RPC) : http(RPC);
const client = createWalletClient({ account: privateKeyToAccount(KEY), transport }).extend(publicActions);
const deployment = await client.deployContract({ abi: coin.abi, bytecode: coin.bytecode });
const { contractAddress: address } = await client.waitForTransactionReceipt({ hash: deployment });
const hash = await client.writeContract({ address, abi: coin.abi, functionName: "transfer", args: [PAYEE, 7n] });
await client.waitForTransactionReceipt({ hash, confirmations: 3 });
console.log(address);
process.exit();
