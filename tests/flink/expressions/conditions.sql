i > j
i = big
n >= d
n = 12.50
s < t
s <> ''
ts > CAST(day_of AS TIMESTAMP(3))
ts < '2020-01-01 00:00:00'
flag AND i > 0
flag OR i > 0
NOT flag
flag IS TRUE
flag IS NOT FALSE
flag IS UNKNOWN
s IS NULL
i IS DISTINCT FROM j
s IS NOT DISTINCT FROM t
i BETWEEN -5 AND 100
n NOT BETWEEN j AND 50
j IN (1, 2, 3)
j NOT IN (1, 2, 3)
s IN ('abc', '')
d IN (0.5, 2)
CASE WHEN i > 0 THEN n WHEN i < 0 THEN j END
CASE j WHEN 0 THEN s WHEN 3 THEN t ELSE 'other' END
CASE WHEN j = 0 THEN 0 ELSE i / j END
IF(i > 0, s, t)
COALESCE(i, big, 0)
COALESCE(s, t, 'none')
IFNULL(s, 'none')
NULLIF(j, 3)
s LIKE 'a%'
s NOT LIKE '%_o%'
s LIKE '%!%%' ESCAPE '!'
s SIMILAR TO '[a-c]+'
