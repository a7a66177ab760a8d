// The gateway's routes.

function failure({ code, message }) {
  return Object.assign(new Error(message), { code });
}

async function post(path, body) {
  const response = await fetch(path, { method: "POST", headers: { "X-Phosdia": "1" }, body }).catch(() => {
    throw failure({ code: "UNAVAILABLE", message: "The server does not answer. Try again in a moment." });
  });
  if (response.ok) return response;
  const text = await response.text();
  throw failure(text.startsWith("{") ? JSON.parse(text).error : { code: "HTTP", message: text });
}

export async function call(rpc, request = {}, onProgress = () => {}) {
  const reader = (await post(`call/${rpc}`, JSON.stringify(request))).body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", piece; !(piece = await reader.read()).done; ) {
    const lines = (rest + piece.value).split("\n");
    rest = lines.pop();
    for (const { progress, result, error } of lines.map((line) => JSON.parse(line))) {
      if (error) throw failure(error);
      if (result) return result;
      onProgress(progress);
    }
  }
  throw failure({ code: "UNAVAILABLE", message: "The answer broke off. Try again; finished work is kept." });
}

const uploaded = new WeakMap();

// The URIs of a file input's files. Each file is sent once.
export async function upload(input, say) {
  const uris = [];
  for (const file of input.files) {
    say(`Uploading ${file.name}`);
    if (!uploaded.has(file)) uploaded.set(file, (await (await post(`upload?name=${encodeURIComponent(file.name)}`, file)).json()).uri);
    uris.push(uploaded.get(file));
  }
  return uris;
}

export const signIn = (token) => post("sign-in", token);
export const fileAddress = (uri) => `file?${new URLSearchParams({ uri })}`;
