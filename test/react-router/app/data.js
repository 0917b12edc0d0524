import { createContext } from "react";

export const Nonce = createContext(undefined);

export const items = [
  { id: "huila", name: "Huila, washed", price: 1450, quantity: 3 },
  { id: "guji", name: "Guji, natural", price: 1600, quantity: 1 },
];
