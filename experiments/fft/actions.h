// The actions of nets/fft.proc. Both programs of rethreading.py do the same ones.
#include <cmath>
#include <complex>
#include <cstdio>
#include <cstdlib>

using Sample = std::complex<float>;
constexpr int SAMPLES = 16;

static long frames_left;
static unsigned seed;
static double checksum;
static int Source_i, FFT_i, FFT_j, Sink_i;
static Sample incoming, outgoing, frame[SAMPLES], roots[SAMPLES];

static void Source_open() {
    seed = 1;
    for (int k = 0; k < SAMPLES; k++) roots[k] = std::polar(1.0, -2 * M_PI * k / SAMPLES);
}

static void Source_write() {
    seed = 1664525 * seed + 1013904223;
    incoming = Sample(seed >> 24, seed >> 16 & 255);
}

static void FFT_read() { frame[FFT_i] = incoming; }

// By decimation in frequency, which leaves the results in bit-reversed order.
static void FFT_transform() {
    for (int half = SAMPLES / 2; half > 0; half /= 2) {
        for (int k = 0; k < SAMPLES; k++) {
            if (k & half) continue;
            Sample a = frame[k], b = frame[k + half];
            frame[k] = a + b;
            frame[k + half] = (a - b) * roots[k % half * (SAMPLES / 2 / half)];
        }
    }
}

static void FFT_write() { outgoing = frame[FFT_j]; }

static void Sink_open() { frames_left = std::atol(std::getenv("FRAMES")); }

static void Sink_read() {
    checksum += (Sink_i + 1) * std::norm(outgoing);
    if (Sink_i == SAMPLES - 1 && --frames_left == 0) {
        std::printf("%.17g\n", checksum);
        std::fflush(stdout);
        std::_Exit(0);
    }
}
