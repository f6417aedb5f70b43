/* Watches replayed steps on a GPU, so that the host can queue many and wait once. */
enum { THREADS = 256 };

typedef struct {
    Watch watch;
    const real *fields; /* of the step's solution */
    i64 *progress;      /* the flag that cancels later steps, and the count of quiet ones */
} Arguments;

/* One block counts the step that has just been taken, or raises the flag if it is not quiet. */
extern "C" __global__ void watch(const Arguments a) {
    __shared__ double sums[THREADS][2];
    __shared__ int stay[THREADS];
    const Watch *w = &a.watch;
    const int leads = threadIdx.x == 0;
    int quiet = !a.progress[0];
    stay[threadIdx.x] = zeros_stay(w, a.fields, threadIdx.x, THREADS);
    for (const Condition *c = w->conditions; c < w->conditions + w->condition_count; c++) {
        add_squares(w, c, threadIdx.x, THREADS, sums[threadIdx.x]);
        __syncthreads();
        for (int n = 1; leads && n < THREADS; n++)
            sums[0][0] += sums[n][0], sums[0][1] += sums[n][1];
        quiet = quiet && leads && holds(c, sums[0]);
        __syncthreads();
    }
    __syncthreads();
    for (int n = 0; leads && n < THREADS; n++) quiet = quiet && stay[n];
    if (leads) a.progress[0] = !quiet, a.progress[1] += quiet;
}
