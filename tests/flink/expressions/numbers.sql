i + j
i - big
i * j
big * big
tiny + tiny
small * tiny
i / NULLIF(j, 0)
big / 7
MOD(i, NULLIF(j, 0))
big % 10
-i
-d
-n
i + n
n * n
n - 0.005
n / 3
n / NULLIF(m, 0)
m * 1.5
wide * n
wide + n
wide / 7
0.908 * big
MOD(n, 3)
d + i
d * n
f * 2
f + d
d / 4
1.5E2 + i
2147483648 + i
ABS(i)
ABS(n)
ABS(d)
SIGN(j)
SIGN(d)
SIGN(n)
FLOOR(n)
CEIL(n)
FLOOR(d)
CEIL(d)
CEILING(i)
ROUND(n, 1)
ROUND(n)
ROUND(d, 2)
ROUND(i, -1)
ROUND(m, -1)
TRUNCATE(n, 1)
TRUNCATE(d, 1)
POWER(j, 2)
SQRT(ABS(d))
EXP(j)
LN(ABS(d) + 1)
LOG10(ABS(d) + 1)
LOG2(ABS(d) + 1)
LOG(3, ABS(d) + 1)
SIN(j) + COS(j) + TAN(j) + ATAN(d) + ATAN2(j, 2) + TANH(d) + SINH(j) + COSH(j)
ASIN(j / 1E2) + ACOS(j / 1E2) + COT(j + 0.5)
DEGREES(d) + RADIANS(j) + PI() + E()
BIN(j)
HEX(big)
GREATEST(i, j, 3)
LEAST(COALESCE(n, 0), 2)
