// undici's index loads fetch, WebSocket and more. Its agent alone loads in a fraction of the time.

declare module "undici/lib/dispatcher/agent.js" {
  export { Agent as default } from "undici";
}
