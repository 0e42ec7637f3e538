# Collections

def in(holder): . as $key | holder | has($key);
def inside(whole): . as $part | whole | contains($part);
def index($part): indices($part) | first;
def rindex($part): indices($part) | last;
def toarray: if isarray then . else [.] end;
def transpose: . as $rows | [range(map(length) | max // 0) as $column | $rows | map(.[$column])];
def flatten($depth):
  if $depth < 0 then error("the depth to flatten may not be negative") end
  | [.[] | if isarray and $depth > 0 then flatten($depth - 1)[] end];
def with_entries(change): [to_entries[] | change] | from_entries;

def IN(choices): . as $value | any(choices; . == $value);
def IN(candidates; choices): [choices] as $choices | any(candidates; IN($choices[]));
def INDEX(rows; key): [rows | {key: (key | tostring), value: .}] | from_entries;
def INDEX(key): INDEX(.[]; key);
def JOIN($table; rows; key; combine): rows | [., $table[key]] | combine;
def JOIN($table; rows; key): JOIN($table; rows; key; .);
def JOIN($table; key): [JOIN($table; .[]; key)];

# Paths

def del(parts): [path(parts)] as $paths | delpaths($paths);
def pick(parts): reduce path_value(parts) as [$path, $value] (null; setpath($path; $value));
def leaf_paths: paths(scalars);

def tostream:
  def events($path):
    if (isarray or isobject) and length > 0
    then (key_values[] as [$key, $value] | $value | events($path + [$key])), [$path + keys_unsorted[-1:]]
    else [$path, .] end;
  events([]);
def fromstream(events):
  foreach events as $event ({};
    if .whole then {} end
    | if $event | has(1) then .value |= setpath($event[0]; $event[1]) end
    | .whole = (($event[0] | length) + ($event | length) == 2);
    select(.whole) | .value);

# Text

def ltrimstr($start): if isstring and ($start | isstring) and startswith($start) then .[$start | length:] end;
def rtrimstr($end): if isstring and ($end | isstring) and endswith($end) then .[:length - ($end | length)] end;
def trimstr($edge): ltrimstr($edge) | rtrimstr($edge);
def @text: tostring;
def @json: tojson;

# Patterns. One argument may be a list of the pattern and its flags.

def test($pattern): ($pattern | toarray) as [$text, $flags] | test($text; $flags);
def match($pattern; $flags): _matches($pattern; $flags)[];
def match($pattern): ($pattern | toarray) as [$text, $flags] | match($text; $flags);
def capture($pattern; $flags): _cut($pattern; $flags)[] | objects;
def capture($pattern): ($pattern | toarray) as [$text, $flags] | capture($text; $flags);
def scan($pattern; $flags): match($pattern; $flags + "g") | if .captures == [] then .string else [.captures[].string] end;
def scan($pattern): scan($pattern; "");
def splits($pattern; $flags): _cut($pattern; $flags + "g")[] | strings;
def splits($pattern): splits($pattern; "");
def split($pattern; $flags): [splits($pattern; $flags)];
def sub($pattern; replacement; $flags): _cut($pattern; $flags) | map_values(if isobject then replacement end) | add;
def sub($pattern; replacement): sub($pattern; replacement; "");
def gsub($pattern; replacement; $flags): sub($pattern; replacement; $flags + "g");
def gsub($pattern; replacement): gsub($pattern; replacement; "");

# Time. The sandbox's zone is UTC.

def todate: strftime("%FT%TZ");
def todateiso8601: todate;
def fromdateiso8601: fromdate;
def localtime: gmtime;
def strflocaltime($format): strftime($format);

def debug(message): [message | debug] as $logged | .;
