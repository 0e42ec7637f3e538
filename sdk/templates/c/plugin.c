#include "stepwell.h"

typedef struct {
  const char *url;
} config;

static const sw_field fields[] = {
    {SW_FIELD(config, url), .required = true, .destination = "http",
     .description = "Where to post. The step may call this origin only."},
    {0},
};

static bool run(const void *settings) {
  const config *config = settings;
  const char *payload;
  SW_TRY(sw_payload(&payload));
  sw_request request = sw_request_new("POST", config->url);
  sw_request_json(request, payload);
  sw_request_idempotent(request);
  sw_response response;
  return sw_send(request, &response) && sw_report(response);
}

SW_PLUGIN("my-plugin", "0.1.0",
          {.type = "myPlugin",
           .description = "Posts the mapped fields to a URL.",
           .fields = fields,
           .config_size = sizeof(config),
           .example = "{\"url\": \"https://hooks.example/scans\"}",
           .run = run});
