await import("http://127.0.0.1:8123/denied.mjs");
