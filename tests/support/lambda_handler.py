"""The function that runs inside the Lambda emulator. The invoked name picks its behaviour."""

import json
import os


def handle(event, context):
    function = context.client_context.custom["function"]
    with open(os.environ["INVOCATION_LOG"], "a") as log:
        print(json.dumps([function, event]), file=log)
    if function == "throws":
        raise ValueError("the scan has no points")
    if function == "returns-error-text":
        return {"errorType": "None", "errorMessage": "nothing went wrong"}
    return {
        "qualityScore": 87.5,
        "classification": "survey",
        "fileCount": len(event.get("asset", {}).get("files", [])),
    }
