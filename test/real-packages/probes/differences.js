// What is known to work only without isolation.
import { produce } from "immer";
import template from "lodash-es/template.js";

/** With no `variable`, lodash compiles a `with` statement, and all code in a compartment is strict. */
export const sloppyTemplate = () => template("<%= a %>")({ a: 1 });

/** SES turns what `Object.prototype` has into setters, and immer calls those on its draft. */
export const inheritedKey = () => produce({}, (draft) => Object.assign(draft, { valueOf: 2 }));
