import { createRequire } from "node:module";
import ignition from "@nomicfoundation/hardhat-ignition";

// With a path, Hardhat downloads no compiler.
const compiler = { version: "0.8.39", path: createRequire(import.meta.url).resolve("solc/soljson.js") };

export default {
  plugins: [ignition],
  solidity: { profiles: { default: compiler, production: compiler } },
  networks: { devnet: { type: "http", url: process.env.RPC, accounts: [process.env.KEY] } },
};
