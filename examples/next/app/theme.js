"use client";
import { createContext } from "react";

export const Theme = createContext({ locale: "en-US", currency: "USD", look: "light" });
