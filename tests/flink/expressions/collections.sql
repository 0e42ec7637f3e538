ARRAY[i, j, 3]
MAP['first', i, 'second', j]
ROW(i, s)
pair.x
pair.y
numbers[1]
numbers[3]
labels['a']
labels[t]
CARDINALITY(numbers)
CARDINALITY(labels)
ELEMENT(ARRAY[s])
ARRAY_SORT(MAP_KEYS(labels))
ARRAY_SORT(MAP_VALUES(labels))
MAP_ENTRIES(MAP['k', s])
MAP_FROM_ARRAYS(ARRAY['p', 'q'], ARRAY[i, j])
MAP_UNION(labels, MAP['a', s])
ARRAY_CONCAT(numbers, ARRAY[j])
ARRAY_DISTINCT(numbers)
ARRAY_UNION(numbers, ARRAY[j, 1])
ARRAY_REVERSE(numbers)
ARRAY_SORT(numbers)
ARRAY_MIN(numbers)
ARRAY_MAX(numbers)
ARRAY_CONTAINS(numbers, j)
ARRAY_POSITION(numbers, 3)
ARRAY_REMOVE(numbers, 3)
ARRAY_APPEND(numbers, j)
ARRAY_PREPEND(numbers, j)
ARRAY_JOIN(ARRAY[s, t], '+')
ARRAY_JOIN(ARRAY[s, t], '+', '?')
