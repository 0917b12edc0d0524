// The packages that a client module takes from the page, so that hooks and context work. They are never bundled.

/** `extmod/client` provides these by itself. */
export const REACT_PACKAGES = ["react", "react/jsx-runtime", "react/jsx-dev-runtime", "react-dom"];

/** A second copy of this has no router, so a `remoteComponent()` shares it whether or not `client.shared` lists it. */
const SHARED_WITH_COMPONENTS = ["next/navigation"];

/** `shared` is the policy's `client.shared`. A name there covers the paths below it too. */
export function isSharedPackage(specifier: string, shared: string[] = [], isComponent = true): boolean {
  const covers = (name: string): boolean => specifier === name || specifier.startsWith(`${name}/`);
  return (
    REACT_PACKAGES.includes(specifier) ||
    shared.some(covers) ||
    (isComponent && SHARED_WITH_COMPONENTS.some(covers))
  );
}
