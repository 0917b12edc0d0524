import { index, route } from "@react-router/dev/routes";

export default [index("basket.jsx"), route("about", "about.jsx"), route("_extmod/*", "extmod.js")];
