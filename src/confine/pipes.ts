// How a confined program finds its supervisor, and how much it may send.

/** One pipe for calls that block, and one for calls that do not. Descriptor 3 is left for Node's own IPC. */
export const BLOCKING_PIPE = 4;
export const ASYNC_PIPE = 5;

export const MAX_CALL_BYTES = 1024 * 1024;
/** With this many calls unanswered, the supervisor stops reading until the child catches up. */
export const MOST_OPEN_CALLS = 256;

/** The supervisor's process id, and then the confined program's own. */
export const SUPERVISOR_VARIABLE = "EXTMOD_SUPERVISOR";
/** Where the confined program's children reach the supervisor. */
export const MAILBOX_VARIABLE = "EXTMOD_MAILBOX";
