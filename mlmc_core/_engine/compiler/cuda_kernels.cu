// The hand-written part of the CUDA kernels. `cuda_source.py` defines the macros in capitals,
// and writes `lane`, which holds the generator and the model, in place of the marked line.
//
// Threads never communicate, and each adds its numbers in a fixed order. So a result depends
// neither on the order in which threads run nor on how the work is cut into launches.

typedef long long i64;
typedef unsigned long long u64;

template <class To, class From> __device__ inline To view(From x) {
    To result;
    memcpy(&result, &x, sizeof result);
    return result;
}

template <class T> __device__ inline void keep(u64* slot, T x) { memcpy(slot, &x, sizeof x); }

// C++ leaves NaN and overflow undefined, and they may become an index. This is NumPy's on x86.
__device__ inline i64 whole(double x) {
    const i64 most = 9223372036854775807;
    return fabs(x) < (double)most ? (i64)x : -most - 1;
}

__device__ inline i64 thread_number() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }

// LANE

#if defined(KERNEL_sums) || defined(KERNEL_normals)

// Blocks are numbered scenario * `blocks` + block. A launch covers the `length` samples from
// number `first` + block * `size`, in each block from `first_block` on, as `pieces` threads.
#define LAUNCH \
    i64 threads, u64 key0, u64 key1, const u64* addresses, i64 first_block, i64 blocks, \
    i64 first, i64 size, i64 length, i64 pieces

#define LOCATE \
    const i64 thread = thread_number(); \
    if (thread >= threads) return; \
    const i64 piece = thread % pieces, block = first_block + thread / pieces; \
    const i64 scenario = block / blocks, start = first + block % blocks * size; \
    u64 words[WORDS] = {}; \
    words[KEY0] = key0, words[KEY1] = key1, words[ADDRESS] = addresses[scenario];

#endif

#ifdef KERNEL_sums

// Each thread adds up `stretch` samples. out is [power, block, piece].
extern "C" __global__ void sums(
    LAUNCH, i64 stretch, const double* rows, i64 width, const double* constants, double* out
) {
    LOCATE
    const i64 begin = start + piece * stretch;
    const i64 end = piece == pieces - 1 ? start + length : begin + stretch;
    words[FIRST] = begin, words[COUNT] = end - begin;
    Result terms[OUTPUTS], totals[OUTPUTS] = {};
    for (u64 number = (u64)begin / SHARE; number * SHARE < (u64)end; ++number) {
        lane(number, words, rows + scenario * width, constants, terms);
        for (int k = 0; k < OUTPUTS; ++k) totals[k] += terms[k];
    }
    for (int k = 0; k < OUTPUTS; ++k) out[k * threads + thread] = totals[k];
}

#endif
#ifdef KERNEL_normals

// Each thread draws one lane. out is [dimension, block, sample].
extern "C" __global__ void normals(LAUNCH, const double* constants, Result* out) {
    LOCATE
    const int dim = OUTPUTS / SHARE;
    const i64 number = start / SHARE + piece;
    Result z[OUTPUTS];
    lane(number, words, nullptr, constants, z);
    for (int k = 0; k < OUTPUTS; ++k) {
        const i64 sample = number * SHARE + k / dim - start;
        if (0 <= sample && sample < length)
            out[(k % dim * (threads / pieces) + thread / pieces) * length + sample] = z[k];
    }
}

#endif
#ifdef KERNEL_uniforms

// Each thread draws one group of one scenario. out is [dimension, scenario].
extern "C" __global__ void uniforms(
    i64 threads, u64 key0, u64 key1, u64 address, i64 count, const double* constants, double* out
) {
    const i64 thread = thread_number(), group = thread / count, scenario = thread % count;
    if (thread >= threads) return;
    u64 words[WORDS] = {};
    words[KEY0] = key0, words[KEY1] = key1, words[FIRST] = group;
    Result u[OUTPUTS];
    lane(address + scenario, words, nullptr, constants, u);
    for (int k = 0; k < OUTPUTS; ++k) out[(group * OUTPUTS + k) * count + scenario] = u[k];
}

#endif
#ifdef KERNEL_paths

// Each thread plays a tape for one path. Both rows and out are [row, path].
extern "C" __global__ void paths(
    i64 threads, u64 key0, u64 key1, const double* rows, const double* constants, double* out
) {
    const i64 thread = thread_number();
    if (thread >= threads) return;
    u64 words[WORDS] = {};
    words[KEY0] = key0, words[KEY1] = key1, words[COUNT] = threads;
    lane(0, words, rows + thread, constants, out + thread);
}

#endif
#ifdef KERNEL_fold

// Shortens rows from `length` to `shorter`. Neighbouring threads read neighbouring numbers.
extern "C" __global__ void fold(
    i64 threads, const double* rows, i64 length, i64 shorter, double* out
) {
    const i64 thread = thread_number();
    if (thread >= threads) return;
    const double* row = rows + thread / shorter * length;
    double total = 0;
    for (i64 i = thread % shorter; i < length; i += shorter) total += row[i];
    out[thread] = total;
}

#endif
