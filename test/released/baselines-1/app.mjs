console.log([await import("http://127.0.0.1:8123/flags/m.js"), await import("http://127.0.0.1:8123/flags/bad.js")].map((each) => each.default ?? each.__EXTMOD_ERROR.code).join());
