// Building the page. Text only ever enters it as text.

export const byId = (id) => document.getElementById(id);
export const count = (value) => Number(value).toLocaleString("en");

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// A long name may then break between its words.
const breakable = (cell) => (cell.length > 24 ? cell.split(/(?<=[_.])/).flatMap((word) => [word, element("wbr")]) : [cell]);

export function table(headings, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, ...breakable(cell))));
  return element("table", {}, element("thead", {}, row("th", headings)), element("tbody", {}, ...rows.map((cells) => row("td", cells))));
}

export function showOnly(view) {
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== `${view}-view`;
}

export function showProblem(error) {
  const needsToken = error?.code === "BAD_TOKEN" && byId("sign-in-view")?.hidden;
  if (needsToken) showOnly("sign-in");
  Object.assign(byId("problem"), { hidden: !error || needsToken, textContent: error?.message ?? "" });
}

// `work` gets the form's fields, a function that shows its state, and the button that was pressed.
export function onSubmit(id, work) {
  const form = byId(id), say = (text) => form.querySelector("output")?.replaceChildren(text);
  form.onsubmit = async (event) => {
    event.preventDefault();
    const buttons = [...form.querySelectorAll("button")];
    showProblem(null);
    say("Working");
    for (const button of buttons) button.disabled = true;
    try {
      say((await work(form.elements, say, event.submitter?.name)) ?? "");
    } catch (error) {
      say("");
      showProblem(error);
    }
    for (const button of buttons) button.disabled = false;
  };
}
