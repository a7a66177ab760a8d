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

// What `file` stands for is sent once.
async function uriOf(file, query, body, say) {
  say(`Uploading ${query.name}`);
  if (!uploaded.has(file)) uploaded.set(file, (await (await post(`upload?${new URLSearchParams(query)}`, body)).json()).uri);
  return uploaded.get(file);
}

// The URIs of a file input's files.
export async function upload(input, say) {
  const uris = [];
  for (const file of input.files) uris.push(await uriOf(file, { name: file.name }, file, say));
  return uris;
}

// The URIs of the timsTOF runs in the folder that an input has chosen, which may be one itself.
export async function uploadRunFolders(input, say) {
  const files = new Map([...input.files].map((file) => [file.webkitRelativePath, file])), uris = [];
  for (const [path, database] of files) {
    if (database.name !== "analysis.tdf") continue;
    const name = path.split("/").at(-2), scans = files.get(`${path}_bin`);
    if (!scans) throw failure({ code: "BAD_UPLOAD", message: `${name} has no analysis.tdf_bin. Copy the whole run again.` });
    uris.push(await uriOf(database, { name, database_bytes: database.size }, new Blob([database, scans]), say));
  }
  if (files.size && !uris.length) throw failure({ code: "BAD_UPLOAD", message: "The folder holds no analysis.tdf. Choose a .d folder, or one that holds several." });
  return uris;
}

export const signIn = (token) => post("sign-in", token);
export const fileAddress = (uri) => `file?${new URLSearchParams({ uri })}`;
