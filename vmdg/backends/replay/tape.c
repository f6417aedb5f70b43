/* Plays recorded array operations. Strides are in bytes. */
#include <math.h>
#include <string.h>

typedef long long i64;
enum { AXES = 6, LONG = 32 };
enum { COPY, ADD, SUBTRACT, MULTIPLY, DIVIDE, LARGER, SMALLER, ABOVE, ROOT, LOG, EXP, DOT, SOLVE };

typedef struct {
    char *start;
    i64 strides[AXES];
} Operand;

typedef struct {
    Operand out, a, b;
    i64 kind, axes, lengths[AXES];
} Operation;

/* Gaussian elimination with row pivoting, in place: a is n x n, and x is n x m. */
static void solve(double *a, double *x, i64 n, i64 m) {
    for (i64 k = 0; k < n; k++) {
        i64 best = k;
        for (i64 i = k + 1; i < n; i++)
            if (fabs(a[i * n + k]) > fabs(a[best * n + k])) best = i;
        for (i64 j = 0; best != k && j < n + m; j++) {
            double *row = j < n ? a + j : x + j - n;
            const i64 width = j < n ? n : m;
            const double kept = row[k * width];
            row[k * width] = row[best * width], row[best * width] = kept;
        }
        const double inverse = 1 / a[k * n + k];
        for (i64 j = k + 1; j < n; j++) a[k * n + j] *= inverse;
        for (i64 j = 0; j < m; j++) x[k * m + j] *= inverse;
        for (i64 i = 0; i < n; i++) {
            const double factor = a[i * n + k];
            if (i == k) continue;
            for (i64 j = k + 1; j < n; j++) a[i * n + j] -= factor * a[k * n + j];
            for (i64 j = 0; j < m; j++) x[i * m + j] -= factor * x[k * m + j];
        }
    }
}

#define AT(pointer) (*(double *)(pointer))
#define TERM(k) (AT(a + (k) * op.a.strides[last]) * AT(b + (k) * op.b.strides[last]))
#define EACH(axis) \
    for (i64 i = 0; i < op.lengths[axis]; \
         i++, out += op.out.strides[axis], a += op.a.strides[axis], b += op.b.strides[axis])

typedef double four __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double))));
#define FOUR(pointer) (*(four *)(pointer))

/* Takes the entries of the innermost axis in fours, where they lie side by side, or are one value
   in `a` of a DOT. Returns how many it took. The sums have the order of `walk`'s. */
static i64 in_fours(const Operation *op, i64 axis, char *out, char *a, char *b) {
    const i64 count = op->lengths[axis] & -4, end = count * sizeof(double), last = op->axes - 1;
    if (op->out.strides[axis] != sizeof(double) || op->b.strides[axis] != sizeof(double)) return 0;
    if (op->kind == MULTIPLY && op->a.strides[axis] == sizeof(double)) {
        for (i64 i = 0; i < end; i += sizeof(four)) FOUR(out + i) = FOUR(a + i) * FOUR(b + i);
        return count;
    }
    if (op->kind != DOT || op->a.strides[axis]) return 0;
    const i64 terms = op->lengths[last];
    const i64 along_a = op->a.strides[last], along_b = op->b.strides[last];
    for (i64 i = 0; i < end; i += sizeof(four)) {
        four sums[4] = {0};
        i64 k = 0;
        for (; k + 4 <= terms; k += 4) {
#pragma GCC unroll 4
            for (int n = 0; n < 4; n++)
                sums[n] += AT(a + (k + n) * along_a) * FOUR(b + i + (k + n) * along_b);
        }
        for (; k < terms; k++) sums[0] += AT(a + k * along_a) * FOUR(b + i + k * along_b);
        FOUR(out + i) = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
    return count;
}

/* Of two long rows that lie side by side. */
static double long_dot(const double *a, const double *b, i64 terms) {
    four sums[4] = {0};
    double total = 0;
    i64 k = 0;
    for (; k + 16 <= terms; k += 16) {
#pragma GCC unroll 4
        for (int n = 0; n < 4; n++) sums[n] += FOUR(a + k + 4 * n) * FOUR(b + k + 4 * n);
    }
    for (; k < terms; k++) total += a[k] * b[k];
    const four sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    return total + ((sum[0] + sum[1]) + (sum[2] + sum[3]));
}

/* A product of matrices whose second has long rows that lie side by side. It is read once and in
   order, a piece of a few rows at a time. Returns whether the operation is of that kind. */
static int long_rows(const Operation *op, i64 axis, char *out, char *a, char *b) {
    enum { ROWS = 8, PIECE = 256 };
    const i64 last = op->axes - 1, along = last - 1, outer = axis < along;
    const i64 terms = op->lengths[last], count = op->lengths[along];
    if (terms < LONG || count < LONG || op->a.strides[along] || (outer && op->b.strides[axis]))
        return 0;
    if (op->out.strides[along] != sizeof(double) || op->b.strides[along] != sizeof(double)) return 0;
    for (i64 k = 0; k < terms; k += ROWS) {
        for (i64 first = 0; first < count; first += PIECE) {
            const i64 end = first + PIECE < count ? first + PIECE : count;
            for (i64 m = 0; m < (outer ? op->lengths[axis] : 1); m++) {
                double *restrict sums = &AT(out + m * op->out.strides[axis]), factors[ROWS];
                const double *rows[ROWS];
                for (int n = 0; n < ROWS; n++) {
                    const i64 term = k + n < terms ? k + n : k;
                    rows[n] = &AT(b + term * op->b.strides[last]);
                    factors[n] = AT(a + m * op->a.strides[axis] + term * op->a.strides[last]);
                    factors[n] *= k + n < terms;
                }
                if (!k) memset(sums + first, 0, (end - first) * sizeof(double));
                i64 i = first;
                for (; i + 4 <= end; i += 4) {
                    four sum = FOUR(sums + i);
#pragma GCC unroll 8
                    for (int n = 0; n < ROWS; n++) sum += factors[n] * FOUR(rows[n] + i);
                    FOUR(sums + i) = sum;
                }
                for (; i < end; i++)
                    for (int n = 0; n < ROWS; n++) sums[i] += factors[n] * rows[n][i];
            }
        }
    }
    return 1;
}

/* DOT sums over the last axis, and SOLVE takes its sizes from the last two. */
static void walk(const Operation *given, i64 axis, char *out, char *a, char *b) {
    Operation op = *given;
    const i64 last = op.axes - 1;
    if (op.kind == DOT && axis >= last - 2 && long_rows(given, axis, out, a, b)) return;
    if (axis < last - (op.kind == DOT) - 2 * (op.kind == SOLVE)) {
        EACH(axis) walk(given, axis + 1, out, a, b);
        return;
    }
    const i64 taken = in_fours(given, axis, out, a, b);
    op.lengths[axis] -= taken;
    out += taken * op.out.strides[axis];
    a += taken * op.a.strides[axis];
    b += taken * op.b.strides[axis];
    switch (op.kind) {
    case COPY: EACH(axis) AT(out) = AT(a); break;
    case ADD: EACH(axis) AT(out) = AT(a) + AT(b); break;
    case SUBTRACT: EACH(axis) AT(out) = AT(a) - AT(b); break;
    case MULTIPLY: EACH(axis) AT(out) = AT(a) * AT(b); break;
    case DIVIDE: EACH(axis) AT(out) = AT(a) / AT(b); break;
    case LARGER: EACH(axis) AT(out) = AT(a) < AT(b) ? AT(b) : AT(a); break;
    case SMALLER: EACH(axis) AT(out) = AT(a) > AT(b) ? AT(b) : AT(a); break;
    case ABOVE: EACH(axis) AT(out) = AT(a) > AT(b); break;
    case ROOT: EACH(axis) AT(out) = sqrt(AT(a)); break;
    case LOG: EACH(axis) AT(out) = log(AT(a)); break;
    case EXP: EACH(axis) AT(out) = exp(AT(a)); break;
    case SOLVE: EACH(axis) solve(&AT(a), &AT(out), op.lengths[last - 1], op.lengths[last]); break;
    case DOT:
        if (op.lengths[last] >= LONG && op.a.strides[last] == 8 && op.b.strides[last] == 8) {
            EACH(axis) AT(out) = long_dot(&AT(a), &AT(b), op.lengths[last]);
            break;
        }
        EACH(axis) {
            /* Four sums, so that each need not wait for the last. */
            double sums[4] = {0};
            i64 k = 0;
            for (; k + 4 <= op.lengths[last]; k += 4)
                for (int n = 0; n < 4; n++) sums[n] += TERM(k + n);
            for (; k < op.lengths[last]; k++) sums[0] += TERM(k);
            AT(out) = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        }
    }
}

void play(const Operation *operations, int count, int unused, int spare) {
    for (const Operation *op = operations; op < operations + count; op++)
        walk(op, 0, op->out.start, op->a.start, op->b.start);
}

/* Each call copies between `fixed` and the next row of a table. */
typedef struct {
    char *fixed, *row;
} Stream;

void stream(Stream *s, int bytes, int writes_table, int unused) {
    memcpy(writes_table ? s->row : s->fixed, writes_table ? s->fixed : s->row, bytes);
    s->row += bytes;
}
