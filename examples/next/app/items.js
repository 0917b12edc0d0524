export const ITEMS = [
  { id: "fern", name: "Boston fern", price: 2400, quantity: 1 },
  { id: "pot", name: "Terracotta pot", price: 900, quantity: 2 },
  { id: "mister", name: "Brass mister", price: 1650, quantity: 1 },
];
