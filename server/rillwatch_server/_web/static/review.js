// One reason, typed once, goes with each tap that follows.

const reason = document.getElementById("reason");

document.addEventListener("formdata", ({ formData }) => formData.set("text", reason.value));
