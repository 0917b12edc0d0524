import { EXTMOD_ERROR, extmod } from "extmod";
import { ExtmodSuspense } from "extmod/client";
import { headers } from "next/headers";

async function Slot({ name, remote, ...props }) {
  if (remote[EXTMOD_ERROR])
    return <p role="alert">{`The ${name} was refused: ${remote[EXTMOD_ERROR].code}`}</p>;
  return (
    <ExtmodSuspense
      component={<remote.default {...props} />}
      nonce={(await headers()).get("x-nonce")}
      fallback={<p>Loading the {name}…</p>}
      errorFallback={<p role="alert">The {name} is out of order.</p>}
    />
  );
}

export default async function Page() {
  // The components are imported for each request, and never at build time.
  await headers();
  const [counter, greeting] = await Promise.all([
    extmod("remote/counter.jsx", "client"),
    extmod("remote/greeting.jsx", "client"),
  ]);
  return (
    <>
      <Slot name="counter" remote={counter} start={0} label="Count" />
      <Slot name="greeting" remote={greeting} />
    </>
  );
}
