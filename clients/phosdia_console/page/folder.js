// The page of `phosdia view`, whose one job is a folder.
import { call } from "./api.js";
import { showResult } from "./result.js";
import { byId, showProblem } from "./view.js";

call("GetJob").then((job) => {
  byId("job-title").textContent = document.title = job.title;
  showResult(job.result);
}).catch(showProblem);
