"use client";
import { useState } from "react";

export default function Greeting() {
  const [name, setName] = useState("");
  return (
    <p>
      <input aria-label="Your name" value={name} onChange={(event) => setName(event.target.value)} /> Hello,{" "}
      {name || "stranger"}!
    </p>
  );
}
