// The page at /docs: Swagger UI, given the OpenAPI document, which may need the key.

import { get } from "./api.js";
import { fill, h } from "./dom.js";
import { sentence } from "./format.js";
import { currentKey } from "./key.js";

const domNode = document.getElementById("reference");

try {
  const spec = await get("openapi.json");
  const ui = SwaggerUIBundle({
    domNode,
    spec: { ...spec, servers: [{ url: new URL(".", document.baseURI).href.replace(/\/$/, "") }] },
    deepLinking: true,
    validatorUrl: null,
    onComplete: () => currentKey() && ui.preauthorizeApiKey("key", currentKey()),
  });
} catch (error) {
  fill(domNode, h("p.refusal", { role: "alert" }, sentence(error.message)));
}
