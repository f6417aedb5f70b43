/* What translated PTX runs on. Every register is 64 bits, whatever it holds. */
#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <string.h>

typedef uint8_t u8; typedef uint16_t u16; typedef uint32_t u32; typedef uint64_t u64;
typedef int8_t s8; typedef int16_t s16; typedef int32_t s32; typedef int64_t s64;
typedef float f32; typedef double f64;
typedef unsigned __int128 u128; typedef __int128 s128;
typedef union { u64 u64; s64 s64; u32 u32; s32 s32; u16 u16; s16 s16; f64 f64; f32 f32; } Register;

enum { FINE, BAD_ADDRESS, DIVERGENT_BARRIER, TRAP, MOST_THREADS = 1024, ENDED = -1 };
#define ALIGNED __attribute__((aligned(16)))

static u32 tid[3], ntid[3], ctaid[3], nctaid[3];
static u8 shared[48 * 1024] ALIGNED, parameters[4096] ALIGNED;
static jmp_buf fault;

/* Device addresses have this bit, so the host cannot follow them. `live` has a flag for each
   8 bytes of `memory`. With no `live`, the device shares the host's memory. */
#define DEVICE (1ull << 55)
u8 *memory, *live;
u64 memory_size;
extern u8 __ehdr_start[] __attribute__((visibility("hidden")));
extern u8 _end[] __attribute__((visibility("hidden")));

static void *global_at(u64 address, u64 size) {
    const u64 offset = address - DEVICE;
    const int is_own = address >= (u64)__ehdr_start && address < (u64)_end;
    if (address % size) longjmp(fault, BAD_ADDRESS);
    if (is_own || !live) return (void *)address;
    if (offset >= memory_size || !live[offset / 8]) longjmp(fault, BAD_ADDRESS);
    return memory + offset;
}

static void *shared_at(u32 address, u64 size) {
    if (address % size || address + size > sizeof shared) longjmp(fault, BAD_ADDRESS);
    return shared + address;
}

/* A kernel runs one thread from where it `waits` to its next barrier, and returns that barrier. */
typedef int Kernel(int thread, int waits);

static void run_block(Kernel *kernel, int backwards) {
    const int count = ntid[0] * ntid[1] * ntid[2];
    int waits[MOST_THREADS] = {0}, ended = 0;
    memset(shared, 0xff, sizeof shared);
    while (!ended) {
        for (int n = 0; n < count; n++) {
            const int t = backwards ? count - 1 - n : n;
            tid[0] = t % ntid[0], tid[1] = t / ntid[0] % ntid[1], tid[2] = t / ntid[0] / ntid[1];
            ended += (waits[t] = kernel(t, waits[t])) == ENDED;
        }
        if (ended && ended < count) longjmp(fault, DIVERGENT_BARRIER);
    }
}

int launch(Kernel *kernel, const u32 *grid, const u32 *block, const u8 *given, int size) {
    memcpy(nctaid, grid, sizeof nctaid), memcpy(ntid, block, sizeof ntid);
    memcpy(parameters, given, size);
    const int status = setjmp(fault);
    if (status) return status;
    for (ctaid[2] = 0; ctaid[2] < grid[2]; ctaid[2]++)
        for (ctaid[1] = 0; ctaid[1] < grid[1]; ctaid[1]++)
            for (ctaid[0] = 0; ctaid[0] < grid[0]; ctaid[0]++) run_block(kernel, ctaid[0] % 2);
    return FINE;
}
