/* Runs CUDA kernels on the host. A block's threads are coroutines: each runs to its next barrier,
   and none passes it until all have arrived. Blocks take turns, so shared memory is static. */
#include <math.h>
#include <stdlib.h>
#include <ucontext.h>

#define __global__
#define __device__
#define __grid_constant__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)
#define __shared__ static

enum { SHIM_THREADS = 1024, SHIM_STACK = 1 << 16 };
static struct { unsigned x; } threadIdx, blockIdx, gridDim;
static ucontext_t shim_scheduler, shim_threads[SHIM_THREADS];
static char shim_stacks[SHIM_THREADS][SHIM_STACK];
static unsigned shim_waiting;

static void __syncthreads(void) {
    shim_waiting++;
    swapcontext(&shim_threads[threadIdx.x], &shim_scheduler);
}

/* Returns 1 if some threads of a block reach a barrier that others do not. */
static int shim_run(void (*body)(void), unsigned blocks, unsigned threads) {
    gridDim.x = blocks;
    for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++) {
        for (unsigned t = 0; t < threads; t++) {
            getcontext(&shim_threads[t]);
            shim_threads[t].uc_stack.ss_sp = shim_stacks[t];
            shim_threads[t].uc_stack.ss_size = SHIM_STACK;
            shim_threads[t].uc_link = &shim_scheduler;
            makecontext(&shim_threads[t], body, 0);
        }
        do {
            shim_waiting = 0;
            for (unsigned t = 0; t < threads; t++) {
                threadIdx.x = blockIdx.x % 2 ? t : threads - 1 - t;
                swapcontext(&shim_scheduler, &shim_threads[threadIdx.x]);
            }
            if (shim_waiting && shim_waiting != threads) return 1;
        } while (shim_waiting);
    }
    return 0;
}

#define SHIM_LAUNCHER \
    static void (*shim_kernel)(const Arguments); \
    static const Arguments *shim_arguments; \
    static void shim_body(void) { shim_kernel(*shim_arguments); } \
    int launch(void *kernel, unsigned blocks, unsigned threads, const void *arguments, unsigned size) { \
        shim_kernel = (void (*)(const Arguments))kernel; \
        shim_arguments = arguments; \
        return size != sizeof(Arguments) || threads > SHIM_THREADS || shim_run(shim_body, blocks, threads); \
    }
