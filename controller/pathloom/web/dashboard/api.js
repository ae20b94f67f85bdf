// The controller's HTTP API. Asks for the token when the controller wants one.

import { ask, byId, storage } from "./dom.js";

const READ_TIMEOUT_MS = 5000;

/** `fields` holds a {field, message} for each mistake in the request. */
export class ApiError extends Error {
  constructor(message, fields = []) {
    super(message);
    this.fields = fields;
  }
}

let token = storage("sessionStorage").getItem("pathloom.token");
let login = null; // requests that are refused together share one dialog

async function askForToken() {
  const dialog = byId("login");
  const input = dialog.querySelector("input");
  dialog.querySelector(".error").textContent = token ? "The controller refused that token." : "";
  await ask(dialog);
  token = (input.validity.valid && input.value.trim()) || null;
  storage("sessionStorage").setItem("pathloom.token", token ?? "");
  input.value = "";
  login = null;
}

export async function request(method, route, body) {
  const sent = token;
  let response, text;
  try {
    response = await fetch(route, {
      method,
      body: JSON.stringify(body),
      headers: {
        ...(body && { "Content-Type": "application/json" }),
        ...(sent && { Authorization: `Bearer ${sent}` }),
      },
      cache: "no-store",
      signal: method === "GET" ? AbortSignal.timeout(READ_TIMEOUT_MS) : null, // a write may wait for a solver
    });
    text = await response.text();
  } catch {
    throw new ApiError("The controller does not answer.");
  }
  if (response.status === 401) {
    if (sent === token) await (login ??= askForToken());
    return request(method, route, body);
  }
  const answer = text && response.headers.get("Content-Type")?.includes("json") ? JSON.parse(text) : null;
  if (!response.ok) throw new ApiError(answer?.error ?? `The controller answered ${response.status}.`, answer?.fields);
  return answer;
}

export const intentRoute = (name) => `v1/intents/${encodeURIComponent(name)}`;
export const portRoute = (name, port) => `v1/switches/${encodeURIComponent(name)}/ports/${port}`;
