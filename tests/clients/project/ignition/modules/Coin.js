import { buildModule } from "@nomicfoundation/hardhat-ignition/modules";

export default buildModule("Coin", (m) => {
  const coin = m.contract("Coin");
  m.call(coin, "transfer", [process.env.PAYEE, 7]);
  return { coin };
});
