// Sends a form's files in pieces. It waits out a lost signal, and after a new start it asks how far it had come.

import { FROM_SCRIPT, Refusal, refusalOf } from "./forms.js?v=VERSION";

export const FORM_TYPE = "application/vnd.rillwatch.form+json";
const [LEAST_PIECE, FIRST_PIECE, MOST_PIECE] = [32e3, 256e3, 4e6];
const PIECE_MS = 5000; // pieces grow or shrink until one takes about this long
const STALLED_MS = 60000;
const RETRY_MS = 3000;
const SAMPLE_BYTES = 65536;

async function bytesOf(form, field, start, end) {
  try {
    return new Uint8Array(await field.file.slice(start, end).arrayBuffer());
  } catch {
    const input = form.elements[field.name];
    input.value = "";
    input.dispatchEvent(new Event("input", { bubbles: true }));
    throw new Refusal(`${field.filename} has changed or moved since you chose it. Choose it again.`);
  }
}

// The same file has the same key tomorrow, and a corrected one another. Without HTTPS there is no crypto.subtle.
async function keyOf(form, field) {
  const { name, size, lastModified } = field.file;
  const ends = [await bytesOf(form, field, 0, SAMPLE_BYTES), await bytesOf(form, field, -SAMPLE_BYTES)];
  let hash = 0x811c9dc5; // FNV-1a
  for (const bytes of [new TextEncoder().encode(name), ...ends]) for (const byte of bytes) hash = Math.imul(hash ^ byte, 0x01000193);
  return `${size}-${lastModified}-${(hash >>> 0).toString(16)}`;
}

// The form's fields as the server takes them. A file field that was left alone is left out.
export async function described(form, body) {
  const fields = [];
  for (const [name, value] of body) {
    if (typeof value === "string") fields.push({ name, value });
    if (!value.name) continue;
    const field = Object.defineProperty({ name, filename: value.name, size: value.size }, "file", { value });
    fields.push(Object.assign(field, { upload: await keyOf(form, field) }));
  }
  return fields;
}

// How much of the file the server has afterwards, or null if it could not be reached.
async function sendPiece(form, key, offset, body) {
  const headers = { ...FROM_SCRIPT, "X-Form-Key": form.elements.form_key.value, "Content-Type": "application/octet-stream" };
  const options = { method: "PATCH", body, headers, signal: AbortSignal.timeout(STALLED_MS) };
  const response = await fetch(`/api/v1/uploads/${key}?offset=${offset}`, options).catch(() => null);
  if (!response || [502, 504].includes(response.status)) return null; // a proxy, whose server is away
  if (!response.ok) throw await refusalOf(response);
  return response.json().then(({ received }) => received, () => null);
}

const pause = () => new Promise((resolve) => {
  setTimeout(resolve, RETRY_MS);
  addEventListener("online", resolve, { once: true });
});

export async function sendFiles(form, fields) {
  const files = fields.filter((field) => field.file);
  const max = files.reduce((sum, { size }) => sum + size, 0) || 1;
  const bar = Object.assign(document.createElement("progress"), { ariaLabel: "Uploading", max, value: 0 });
  const textContent = "No signal. Keep this page open: the upload goes on by itself.";
  const waiting = Object.assign(document.createElement("p"), { className: "note warning", role: "status", textContent, hidden: true });
  form.append(bar, waiting);
  let [before, length] = [0, FIRST_PIECE];
  try {
    for (const field of files) {
      let [offset, mustAsk] = [0, field.size > LEAST_PIECE];
      for (let received = null; received === null || received < field.size; ) {
        const [piece, began] = [await bytesOf(form, field, offset, mustAsk ? offset : offset + length), Date.now()];
        received = await sendPiece(form, field.upload, offset, piece);
        waiting.hidden = received !== null;
        const wanted = received === null ? length / 2 : Math.min(2 * length, (length * PIECE_MS) / (Date.now() - began + 1));
        if (piece.length === length || (received === null && piece.length)) length = Math.round(Math.max(LEAST_PIECE, Math.min(wanted, MOST_PIECE)));
        if ((mustAsk = received === null)) await pause();
        else bar.value = before + (offset = received);
      }
      before += field.size;
    }
  } finally {
    bar.remove();
    waiting.remove();
  }
}
