// The controller's HTTP API. Asks for the token when the controller wants one.

import { ask, byId, storage } from "./dom.js";

const READ_TIMEOUT_MS = 5000;

/** `fields` holds a {field, message} for each mistake in the request. `status` is 0 if there was no answer. */
export class ApiError extends Error {
  constructor(message, fields = [], status = 0) {
    super(message);
    this.status = status;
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

export const request = async (method, route, options) => (await exchange(method, route, options)).answer;

/** Gives the `answer`, parsed if it is JSON, and its `tag`: the ETag, which a later write sends as If-Match. */
export async function exchange(method, route, { body, headers } = {}) {
  const sent = token;
  let response, text;
  try {
    response = await fetch(route, {
      method,
      body: JSON.stringify(body),
      headers: {
        ...headers,
        ...(body && { "Content-Type": "application/json" }),
        ...(sent && { Authorization: `Bearer ${sent}` }),
      },
      cache: "no-store",
      redirect: "manual", // a standby's, to the leader, which refuses requests from this page
      signal: method === "GET" ? AbortSignal.timeout(READ_TIMEOUT_MS) : null, // a write may wait for a solver
    });
    text = await response.text();
  } catch {
    throw new ApiError("The controller does not answer.");
  }
  if (response.type === "opaqueredirect") {
    throw new ApiError("This controller is a standby. Make changes on the leader's dashboard.", [], 307);
  }
  if (response.status === 401) {
    if (sent === token) await (login ??= askForToken());
    return exchange(method, route, { body, headers });
  }
  const { ok, status } = response;
  const answer = text && response.headers.get("Content-Type")?.includes("json") ? JSON.parse(text) : text;
  if (!ok) throw new ApiError(answer.error ?? `The controller answered ${status}.`, answer.fields, status);
  return { answer, tag: response.headers.get("ETag") };
}

/** For `catch`: gives back what the controller has refused, and throws a mistake of our own on. */
export function refusal(error) {
  if (error instanceof ApiError) return error;
  throw error;
}

export const intentRoute = (name) => `v1/intents/${encodeURIComponent(name)}`;
export const switchRoute = (name) => `v1/switches/${encodeURIComponent(name)}`;
export const portRoute = (name, port) => `${switchRoute(name)}/ports/${port}`;
export const drainRoute = (names) => `v1/drained/${names.map(encodeURIComponent).join("/")}`;
