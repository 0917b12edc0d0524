export { bundleResponse as GET } from "extmod/server";
