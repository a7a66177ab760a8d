// The views that predict: one peptide or two, and a library.
import { call, fileAddress, upload } from "./api.js";
import { plotSpectra } from "./plots.js";
import { byId, count, element, onSubmit, table } from "./view.js";

export async function listModels() {
  const { models } = await call("ListModels", { page_size: 1000 });
  byId("models").replaceChildren(...["default", "fast", ...models.map((model) => model.reference)].map((value) => element("option", { value })));
}

onSubmit("predict-form", async ({ peptide, isomer, charge, model }) => {
  const texts = [peptide.value, isomer.value].map((text) => text.trim()).filter(Boolean);
  const precursors = texts.map((text) => ({ peptide: text, charge: Number(charge.value) }));
  const { spectra } = await call("PredictSpectra", { precursors, model: model.value.trim() });
  const refused = spectra.findIndex((spectrum) => spectrum.error);
  if (refused >= 0) throw new Error(`${texts[refused]} cannot be predicted: ${spectra[refused].error}.`);
  const rows = spectra.map((own) => [element("span", { className: "mono" }, own.peptide), own.mz.toFixed(4), own.irt.toFixed(1)]);
  byId("predicted").replaceChildren(table(["Peptide", "m/z", "iRT"], rows));
  await plotSpectra(byId("spectrum"), spectra);
});

onSubmit("library-form", async ({ peptides, kit, preset, model, format }, say) => {
  byId("built").replaceChildren();
  const request = {
    sources: { peptides_uri: (await upload(peptides, say))[0], irt_kit_uri: (await upload(kit, say))[0] },
    settings: { preset: preset.value, library: { model: model.value.trim() } },
    format: `LIBRARY_FORMAT_${format.value}`,
  };
  const library = await call("BuildLibrary", request, (progress) => say(progress.stage));
  const link = element("a", { className: "button", href: fileAddress(library.library_uri) }, `Download ${count(library.precursors)} precursors`);
  byId("built").append(element("p", {}, link), element("ul", {}, ...library.provenance.notes.map((note) => element("li", {}, note))));
});
