// Requests and their answers, AWS's included.
#include <stdlib.h>
#include <string.h>

#include "stepwell.h"

#define EXCERPT_BYTES 400

sw_request sw_request_new(const char *method, const char *url) {
  // The query is left out of messages, as it may be private.
  const char *label = sw_format("%s %.*s", method, (int)strcspn(url, "?"), url);
  return (sw_request){stepwell_plugin_http_constructor_request(sw_string(method), sw_string(url)), label};
}

void sw_request_header(sw_request request, const char *name, const char *value) {
  stepwell_plugin_http_method_request_set_header(stepwell_plugin_http_borrow_request(request.raw), sw_string(name),
                                                 sw_string(value));
}

void sw_request_body(sw_request request, sw_content body) {
  stepwell_plugin_http_method_request_set_body(stepwell_plugin_http_borrow_request(request.raw), body);
}

void sw_request_json(sw_request request, const char *json) {
  sw_request_header(request, "content-type", "application/json");
  sw_request_body(request, sw_content_of(json, strlen(json)));
}

void sw_request_idempotent(sw_request request) { sw_request_header(request, "idempotency-key", sw_idempotency_key()); }

void sw_request_sign(sw_request request, sw_signature signature) {
  stepwell_plugin_http_signature_t raw = {
      .header = *sw_string(signature.header),
      .key = *sw_string(signature.key),
      .key_encoding = {signature.key_encoding != SW_AS_USUAL, signature.key_encoding == SW_BASE64},
      .signed_prefix = *sw_string(signature.signed_prefix ? signature.signed_prefix : ""),
      .header_prefix = *sw_string(signature.header_prefix ? signature.header_prefix : ""),
      .encoding = signature.encoding == SW_BASE64,
  };
  stepwell_plugin_http_method_request_sign(stepwell_plugin_http_borrow_request(request.raw), &raw);
}

static bool receive(stepwell_plugin_http_own_response_t owned, sw_request request, sw_response *response) {
  stepwell_plugin_http_borrow_response_t raw = stepwell_plugin_http_borrow_response(owned);
  *response = (sw_response){.status = stepwell_plugin_http_method_response_status(raw), .label = request.label};
  response->body = stepwell_plugin_http_method_response_body(raw);
  stepwell_plugin_http_method_response_headers(raw, &response->headers);
  if (!stepwell_plugin_http_method_response_retry_after_ms(raw, &response->retry_after_ms))
    response->retry_after_ms = 0;
  stepwell_plugin_http_response_drop_own(owned);
  return true;
}

bool sw_send(sw_request request, sw_response *response) {
  stepwell_plugin_http_own_response_t raw;
  stepwell_plugin_types_failure_t failure;
  return stepwell_plugin_http_send(request.raw, &raw, &failure) ? receive(raw, request, response)
                                                                : sw_pass_on(&failure);
}

bool sw_signed_call(const char *service, sw_request request, sw_response *response) {
  stepwell_plugin_http_own_response_t raw;
  stepwell_plugin_types_failure_t failure;
  bool is_sent = stepwell_plugin_aws_signed_call(sw_string(service), request.raw, &raw, &failure);
  return is_sent ? receive(raw, request, response) : sw_pass_on(&failure);
}

char *sw_response_header(sw_response response, const char *name) {
  for (size_t i = 0; i < response.headers.len; i++) {
    step_plugin_string_t key = response.headers.ptr[i].f0, value = response.headers.ptr[i].f1;
    if (key.len == strlen(name) && memcmp(key.ptr, name, key.len) == 0) return sw_utf8(value.ptr, value.len);
  }
  return NULL;
}

static bool check_status(sw_response response, sw_bytes body) {
  int status = response.status;
  if (status / 100 == 2) return true;
  bool is_transient = status == 429 || status == 500 || (status >= 502 && status <= 504);
  const char *excerpt = sw_utf8(body.ptr, body.len < EXCERPT_BYTES ? body.len : EXCERPT_BYTES);
  const char *message = sw_format("%s answered %d%s%s", response.label, status, *excerpt ? ": " : "", excerpt);
  sw_fail(is_transient ? SW_RETRYABLE : SW_PERMANENT, sw_format("Http%d", status), message);
  sw_failure.retry_after_ms = response.retry_after_ms;
  return false;
}

bool sw_response_json(sw_response response, sw_json *json) {
  sw_bytes body;
  SW_TRY(sw_read_all(response.body, &body));
  *json = sw_json_parse(body.ptr, body.len);
  SW_TRY(check_status(response, body));
  return json->type != SW_ABSENT ||
         sw_fail(SW_PERMANENT, "InvalidJson", sw_format("the answer to %s is not JSON", response.label));
}

bool sw_report(sw_response response) {
  sw_bytes body;
  SW_TRY(sw_read_all(response.body, &body));
  sw_json json = sw_json_parse(body.ptr, body.len);
  const char *text = json.type == SW_ABSENT ? sw_utf8(body.ptr, body.len) : sw_utf8(json.start, json.size);
  stepwell_plugin_call_set_response_head((uint16_t)response.status, &response.headers);
  sw_respond(json.type != SW_ABSENT ? text : text[strspn(text, " \t\r\n")] ? sw_json_quote(text) : "null");
  return check_status(response, body);
}

bool sw_aws_json(const char *service, const char *target, const char *version, const char *input, sw_json *output) {
  static const char *const transient[] = {
      "Throttl", "ThroughputExceeded", "RequestLimitExceeded", "TooManyRequests", "Internal", "ServiceUnavailable",
      NULL};
  sw_request request = sw_request_new("POST", "/");
  request.label = target;
  sw_request_json(request, input);
  sw_request_header(request, "content-type", sw_format("application/x-amz-json-%s", version));
  sw_request_header(request, "x-amz-target", target);
  sw_response response;
  *output = (sw_json){0};
  if (sw_signed_call(service, request, &response) && sw_response_json(response, output)) return true;
  const char *name = sw_json_string(sw_json_get(*output, "__type"));
  if (name) sw_failure.code = strrchr(name, '#') ? strrchr(name, '#') + 1 : name;
  // AWS throttles with a 400.
  for (const char *const *part = transient; name && *part; part++) {
    if (strstr(name, *part)) sw_failure.kind = SW_RETRYABLE;
  }
  return false;
}

bool sw_s3_put_object(const char *bucket, const char *key, sw_content body, const char *content_type) {
  step_plugin_string_t written;
  stepwell_plugin_types_failure_t failure;
  return stepwell_plugin_aws_s3_put_object(sw_string(bucket), sw_string(key), body, sw_string(content_type), &written,
                                           &failure) ||
         sw_pass_on(&failure);
}

bool sw_s3_get_object(const char *bucket, const char *key, sw_content *content) {
  stepwell_plugin_types_failure_t failure;
  return stepwell_plugin_aws_s3_get_object(sw_string(bucket), sw_string(key), content, &failure) ||
         sw_pass_on(&failure);
}
