// A strict CSP. Next.js reads the nonce from the request's header, and so do the components that render `Remote`.
import { NextResponse } from "next/server";

export const config = { matcher: ["/((?!_next|extmod).*)"] };

export function proxy(request) {
  const nonce = btoa(crypto.randomUUID());
  // The development tools of React and Next.js need these.
  const isDev = process.env.NODE_ENV === "development";
  const policy = [
    "default-src 'self'",
    `script-src 'nonce-${nonce}' 'strict-dynamic'${isDev ? " 'unsafe-eval'" : ""}`,
    `style-src ${isDev ? "'self' 'unsafe-inline'" : `'nonce-${nonce}'`}`,
  ].join("; ");
  const headers = new Headers(request.headers);
  headers.set("x-nonce", nonce);
  headers.set("content-security-policy", policy);
  return NextResponse.next({ request: { headers }, headers: { "content-security-policy": policy } });
}
