// The list of jobs, and one job.
import { call } from "./api.js";
import { showResult } from "./result.js";
import { byId, count, element, showProblem, table } from "./view.js";

const PAGE = 50;
let listed = PAGE, shown = "";

export const isRunning = (job) => job.state === "JOB_STATE_RUNNING";
const titleOf = (job) => job.title || job.name;

function stateOf(job) {
  if (isRunning(job)) return `Running: ${job.progress?.stage || "starting"}`;
  const word = { JOB_STATE_SUCCEEDED: "Succeeded", JOB_STATE_FAILED: "Failed", JOB_STATE_CANCELLED: "Cancelled" }[job.state];
  return job.failed_runs ? `${word}, but ${job.failed_runs} of ${job.runs} runs failed` : word;
}

// Nothing is drawn again that has not changed, so that a selection or a click is not lost.
function hasChanged(value) {
  const before = shown;
  return (shown = JSON.stringify(value)) !== before;
}

export async function showJobs() {
  const page = await call("ListJobs", { page_size: listed });
  if (!hasChanged(page)) return;
  const rows = page.jobs.map((job) => [
    element("a", { href: `#${job.name}` }, titleOf(job)), new Date(job.create_time).toLocaleString(), count(job.runs), stateOf(job),
  ]);
  const none = element("p", {}, "There are no jobs yet. ", element("a", { href: "#submit" }, "Submit one."));
  byId("job-list").replaceChildren(rows.length ? table(["Job", "Submitted", "Runs", "State"], rows) : none);
  Object.assign(byId("more-jobs"), { hidden: !page.next_page_token || listed >= 1000, onclick: () => (listed += 4 * PAGE) });
}

export async function showJob(name, refresh) {
  const job = await call("GetJob", { name });
  if (hasChanged(job)) {
    const act = (rpc) => () => call(rpc, { name }).then(refresh, showProblem);
    byId("job-title").textContent = titleOf(job);
    byId("job-state").textContent = stateOf(job);
    byId("job-error").textContent = job.state === "JOB_STATE_FAILED" ? job.error.message : "";
    Object.assign(byId("job-progress"), { hidden: !isRunning(job), value: job.progress?.done ?? 0 });
    Object.assign(byId("job-cancel"), { hidden: !isRunning(job), onclick: act("CancelJob") });
    Object.assign(byId("job-retry"), { hidden: isRunning(job) || !(job.error || job.failed_runs), onclick: act("RetryJob") });
    byId("job-steps").replaceChildren(isRunning(job) ? stepTable(job.progress?.steps ?? []) : job.result ? runTable(job.result.runs) : "");
    showResult(isRunning(job) ? null : job.result);
  }
  return job;
}

function stepTable(steps) {
  return table(["Step", "State", ""], steps.map((step) => [step.name, step.stage, element("progress", { value: step.done })]));
}

function runTable(fates) {
  return table(["Run", "Precursors", "Outcome"], fates.map(({ run, summary, error }) => [
    run, summary ? count(summary.precursors) : "", error ? element("span", { className: "warning" }, error) : "searched",
  ]));
}
