import type { ClientHttp2Session } from "node:http2";
import type { Socket } from "node:net";

const INTERVAL_MS = 500;

/**
 * nghttp2 gives up a session over a fault such as a header field of 64 KiB. Node 20 then reports
 * nothing, and neither reads nor writes. So each time that a busy session falls silent, it is
 * given a ping to send, and `onMute` is called if that never leaves.
 */
export function probeWhenSilent(
  session: ClientHttp2Session,
  socket: Socket,
  isBusy: () => boolean,
  onMute: () => void,
): void {
  let read = 0;
  let readAtPong: number | undefined;
  let writtenAtPing: number | undefined;
  const timer = setInterval(() => {
    const { bytesRead, bytesWritten } = socket;
    if (bytesWritten === writtenAtPing) onMute();
    else if (isBusy() && bytesRead === read && bytesRead !== readAtPong && writtenAtPing === undefined) {
      writtenAtPing = bytesWritten;
      session.ping(() => {
        readAtPong = socket.bytesRead;
        writtenAtPing = undefined;
      });
    }
    read = bytesRead;
  }, INTERVAL_MS).unref();
  socket.on("close", () => clearInterval(timer));
}
