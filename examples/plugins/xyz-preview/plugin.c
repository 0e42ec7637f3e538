#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "stepwell.h"

#define MAX_LINE 4096
#define USUAL_POINTS 1000
#define MOST_POINTS 100000
// Three numbers as %.15g writes them.
#define PREVIEW_LINE 72

typedef struct {
  int64_t max_points;
} config;

static const sw_field fields[] = {
    {SW_FIELD(config, max_points), .description = "The most points in the preview; 1000 unless it is set."},
    {0},
};

typedef struct {
  double at[3];
} point;

typedef struct {
  uint64_t lines, count;
  point least, most;
  // Every `stride`th point. When it is full, each second one is dropped and the stride doubles.
  point *kept;
  size_t kept_count, room;
  uint64_t stride;
} cloud;

static bool is_separator(char each) { return each == ' ' || each == '\t' || each == ','; }

// strtod is slow in Wasm, so it is left what has an exponent or too many digits to be exact this way.
static const char *read_number(const char *text, double *number) {
  const char *at = text + (*text == '-');
  double whole = 0, scale = 1;
  int digits = 0;
  for (; *at >= '0' && *at <= '9'; at++, digits++) whole = whole * 10 + (*at - '0');
  if (*at == '.') {
    for (at++; *at >= '0' && *at <= '9'; at++, digits++, scale *= 10) whole = whole * 10 + (*at - '0');
  }
  *number = (*text == '-' ? -whole : whole) / scale;
  if (digits == 0 || digits > 15 || *at == 'e' || *at == 'E') *number = strtod(text, (char **)&at);
  return at > text && isfinite(*number) && (!*at || is_separator(*at)) ? at : NULL;
}

static void add_point(cloud *cloud, point next) {
  for (int axis = 0; axis < 3; axis++) {
    if (cloud->count == 0 || next.at[axis] < cloud->least.at[axis]) cloud->least.at[axis] = next.at[axis];
    if (cloud->count == 0 || next.at[axis] > cloud->most.at[axis]) cloud->most.at[axis] = next.at[axis];
  }
  if (cloud->count % cloud->stride == 0 && cloud->kept_count == cloud->room) {
    cloud->kept_count = (cloud->room + 1) / 2;
    for (size_t i = 0; i < cloud->kept_count; i++) cloud->kept[i] = cloud->kept[2 * i];
    cloud->stride *= 2;
  }
  if (cloud->count++ % cloud->stride == 0) cloud->kept[cloud->kept_count++] = next;
}

static bool refuse(uint64_t line, const char *cause) {
  return sw_fail(SW_PERMANENT, "InvalidPoints", sw_format("line %llu %s; give a text file of x, y and z", line, cause));
}

static bool add_line(cloud *cloud, char *line) {
  if (++cloud->lines == 1 && strncmp(line, "\xEF\xBB\xBF", 3) == 0) line += 3;
  // Between semicolons, a comma is the decimal mark.
  for (char *at = strchr(line, ';') ? line : ""; *at; at++) *at = *at == ';' ? ' ' : *at == ',' ? '.' : *at;
  const char *at = line;
  point next;
  for (int axis = 0; axis < 3; axis++) {
    while (is_separator(*at)) at++;
    if (axis == 0 && (!*at || *at == '#')) return true;
    // A first line without a number is the columns' names.
    if (!(at = read_number(at, &next.at[axis])))
      return (cloud->lines == 1 && axis == 0) || refuse(cloud->lines, "lacks a number");
  }
  add_point(cloud, next);
  return true;
}

static bool read_points(sw_content file, cloud *cloud) {
  char line[MAX_LINE + 1], last = 0;
  size_t length = 0;
  sw_bytes chunk = {0};
  do {
    SW_TRY(sw_read_chunk(file, &chunk));
    for (size_t i = 0; i < chunk.len; last = (char)chunk.ptr[i++]) {
      char each = (char)chunk.ptr[i];
      if (each != '\n' && each != '\r') {
        if (length == MAX_LINE || !each) return refuse(cloud->lines + 1, "is not a line of UTF-8 text");
        line[length++] = each;
      } else if (each == '\r' || last != '\r') {
        line[length] = 0;
        length = 0;
        SW_TRY(add_line(cloud, line));
      }
    }
  } while (chunk.len > 0);
  line[length] = 0;
  return add_line(cloud, line);
}

static bool run(const void *settings) {
  const config *config = settings;
  if (config->max_points < 0 || config->max_points > MOST_POINTS) {
    return sw_fail(SW_INVALID_CONFIG, "InvalidConfig", sw_format("`maxPoints` must be from 1 to %d", MOST_POINTS));
  }
  size_t room = config->max_points ? (size_t)config->max_points : USUAL_POINTS;
  cloud cloud = {.kept = malloc(room * sizeof(point)), .room = room, .stride = 1};
  sw_content file;
  SW_TRY(sw_open_event_file(&file) && read_points(file, &cloud));
  if (cloud.count == 0) return sw_fail(SW_PERMANENT, "InvalidPoints", "the file has no point; upload it again");

  char *preview = malloc(room * PREVIEW_LINE), *end = preview;
  for (size_t i = 0; i < cloud.kept_count; i++) {
    end += sprintf(end, "%.15g %.15g %.15g\n", cloud.kept[i].at[0], cloud.kept[i].at[1], cloud.kept[i].at[2]);
  }
  sw_add_output_file("preview.xyz", sw_content_of(preview, (size_t)(end - preview)));
  const double *least = cloud.least.at, *most = cloud.most.at;
  return sw_respond(sw_format("{\"points\":%llu,\"bbox\":\"%.15g,%.15g,%.15g,%.15g\",\"minZ\":%.15g,\"maxZ\":%.15g}",
                              cloud.count, least[0], least[1], most[0], most[1], least[2], most[2]));
}

SW_PLUGIN("xyz-preview", "0.1.0",
          {.type = "xyzPreview",
           .description = "Reads a text file of points in chunks, and offers a thinned `preview.xyz`. "
                          "The response has `points`, `bbox`, `minZ` and `maxZ`.",
           .fields = fields,
           .config_size = sizeof(config),
           .example = "{\"maxPoints\": 500}",
           .run = run});
