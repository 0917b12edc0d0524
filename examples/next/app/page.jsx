import { EXTMOD_ERROR, extmod } from "extmod";
import { ExtmodSuspense } from "extmod/client";

// The component is imported for each request, and never at build time.
export const dynamic = "force-dynamic";

export default async function Page() {
  const remote = await extmod("remote/counter.jsx", "client");
  if (remote[EXTMOD_ERROR]) return <p role="alert">The counter was refused: {remote[EXTMOD_ERROR].code}</p>;
  const Counter = remote.default;
  return (
    <ExtmodSuspense component={<Counter start={0} label="Count" />} fallback={<p>Loading the counter…</p>} />
  );
}
