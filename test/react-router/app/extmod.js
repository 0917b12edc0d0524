import { bundleResponse } from "extmod/server";

export const loader = ({ request }) => bundleResponse(request);
