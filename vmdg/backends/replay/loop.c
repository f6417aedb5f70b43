/* Replays recorded steps, so that a small run spends its time in kernels and not in Python. */
typedef struct {
    void (*function)(const void *arguments, int, int, int);
    const void *arguments;
    i64 sizes[3];
} Call;

typedef struct {
    i64 first, stop;    /* its span of the calls */
    i64 next;           /* the step that follows it */
    const real *fields; /* of its solution */
} Step;

typedef struct {
    Watch watch;
    const Call *calls;
    const Step *steps;
    i64 first, done;
} Replay;

static int is_quiet(const Watch *w, const real *fields) {
    for (const Condition *c = w->conditions; c < w->conditions + w->condition_count; c++) {
        double sums[2];
        add_squares(w, c, 0, 1, sums);
        if (!holds(c, sums)) return 0;
    }
    return zeros_stay(w, fields, 0, 1);
}

/* Takes `count` steps, or stops at the first that is not quiet, which it does not count. */
void replay(Replay *r, int count) {
    const Step *step = r->steps + r->first;
    for (; r->done < count; step = r->steps + step->next, r->done++) {
        for (const Call *c = r->calls + step->first; c < r->calls + step->stop; c++)
            c->function(c->arguments, c->sizes[0], c->sizes[1], c->sizes[2]);
        if (!is_quiet(&r->watch, step->fields)) return;
    }
}
