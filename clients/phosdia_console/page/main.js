// Which view the address shows, and keeping it fresh.
import { signIn } from "./api.js";
import { isRunning, showJob, showJobs } from "./jobs.js";
import { listModels } from "./predict.js";
import "./submit.js";
import { byId, onSubmit, showOnly, showProblem } from "./view.js";

const REFRESH_MS = 1000;
let visit = 0;

// Says whether the view may still change.
async function load(place) {
  if (place.startsWith("jobs/")) return isRunning(await showJob(place, route));
  await (place === "jobs" ? showJobs() : listModels());
  return place === "jobs";
}

async function route() {
  const asked = location.hash.slice(1), own = ++visit;
  const place = /^(jobs\/\w+|submit|predict|library)$/.test(asked) ? asked : "jobs";
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = place.startsWith(link.hash.slice(1)) ? "page" : null;
  showProblem(null);
  showOnly(place.startsWith("jobs/") ? "" : place);
  for (let isLive = true, wasAway = false; isLive && own === visit; await new Promise((resume) => setTimeout(resume, REFRESH_MS))) {
    try {
      isLive = await load(place);
      if (own === visit && place.startsWith("jobs/")) showOnly("job");
      if (wasAway) showProblem(null);
      wasAway = false;
    } catch (error) {
      showProblem(error);
      isLive = wasAway = error.code?.endsWith("UNAVAILABLE");
    }
  }
}

onSubmit("sign-in-form", async ({ token }) => {
  await signIn(token.value);
  token.value = "";
  route();
});
byId("sign-out").onclick = () => signIn("").then(() => location.reload(), showProblem);
addEventListener("hashchange", route);
route();
