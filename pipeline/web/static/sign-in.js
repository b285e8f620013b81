const form = document.querySelector("form");

form.onsubmit = async (event) => {
  event.preventDefault();
  const request = { method: "POST", headers: { "Content-Type": "application/json" } };
  try {
    const response = await fetch("sign-in", { ...request, body: JSON.stringify({ token: form.token.value }) });
    if (response.ok) return location.reload();
    form.querySelector("p").textContent = (await response.json()).detail;
  } catch {
    form.querySelector("p").textContent = "The service does not answer.";
  }
};
