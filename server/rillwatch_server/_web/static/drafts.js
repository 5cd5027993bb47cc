// Keeps what was typed into a form and not sent, while its tab is open. Never a password, and no file.

const PREFIX = "draft ";
const KEPT = "textarea, select, input:not([type=hidden], [type=password], [type=file], [data-secret])";
const forms = () => document.querySelectorAll("form[method=post]:has([name=form_key])");
const keyOf = (form) => `${PREFIX}${location.pathname} ${form.getAttribute("action")} ${fieldsOf(form).map(({ name }) => name)}`;
const fieldsOf = (form) => [...form.querySelectorAll(KEPT)].filter(({ name }) => name);
const isTick = ({ type }) => type === "checkbox" || type === "radio";
const sent = new WeakSet();

function present(field) {
  if (field.options) return [...field.selectedOptions].map(({ value }) => value).join("\n");
  return isTick(field) ? field.checked : field.value;
}

// As the server gave it.
function given(field) {
  if (!field.options) return isTick(field) ? field.defaultChecked : field.defaultValue.replaceAll("\r", "");
  const chosen = [...field.options].filter(({ defaultSelected }) => defaultSelected);
  return (chosen.length || field.multiple ? chosen : [...field.options].slice(0, 1)).map(({ value }) => value).join("\n");
}

function fill(field, value) {
  if (field.options) for (const option of field.options) option.selected = value.split("\n").includes(option.value);
  else field[isTick(field) ? "checked" : "value"] = value;
}

export const isEdited = (form) => fieldsOf(form).some((field) => present(field) !== given(field));

// A browser may be set to keep nothing.
function withStorage(use) {
  try {
    use(sessionStorage);
  } catch {}
}

function keepDrafts() {
  withStorage((storage) => {
    const drafts = [...forms()].filter((form) => fieldsOf(form).length && !sent.has(form));
    for (const form of drafts) storage.removeItem(keyOf(form));
    for (const form of drafts.filter(isEdited)) storage.setItem(keyOf(form), JSON.stringify(fieldsOf(form).map((field) => [given(field), present(field)])));
  });
}

export function forgetDraft(form) {
  sent.add(form);
  withStorage((storage) => storage.removeItem(keyOf(form)));
}

// It must not pass for what is saved.
function announce(form) {
  const note = Object.assign(document.createElement("p"), { className: "note info draft", textContent: "What you typed earlier is kept here." });
  const button = Object.assign(document.createElement("button"), { type: "button", textContent: "Discard" });
  button.addEventListener("click", () => {
    form.reset();
    note.remove();
    for (const field of fieldsOf(form)) field.dispatchEvent(new Event("input", { bubbles: true }));
  });
  note.append(button);
  form.prepend(note);
  const inside = fieldsOf(form).filter((field) => present(field) !== given(field));
  for (const part of document.querySelectorAll("details")) part.open ||= inside.some((field) => part.contains(field));
}

// A field whose saved value has changed meanwhile shows that. Nothing outlasts a login.
export function restoreDrafts() {
  withStorage((storage) => {
    if (location.pathname === "/sign-in") return Object.keys(storage).filter((key) => key.startsWith(PREFIX)).forEach((key) => storage.removeItem(key));
    for (const form of forms()) {
      const draft = JSON.parse(storage.getItem(keyOf(form)));
      if (!draft) continue;
      fieldsOf(form).forEach((field, index) => draft[index][0] === given(field) && fill(field, draft[index][1]));
      if (isEdited(form)) announce(form);
    }
  });
}

addEventListener("pagehide", keepDrafts);
document.addEventListener("visibilitychange", () => document.hidden && keepDrafts());
addEventListener("pageshow", () => forms().forEach((form) => sent.delete(form) && form.reset()));
