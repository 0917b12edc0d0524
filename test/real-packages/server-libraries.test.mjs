// vitest looks only in the `FOLDERS` of vitest.config.mjs. Delete this file once those name server-libraries.
import "../server-libraries/libraries.test.mjs";
