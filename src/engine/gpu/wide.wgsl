// Whole numbers of 64 bits, and the random streams of plan/stream.rs.

// The low half first.
alias Wide = vec2<u32>;

fn add(a: Wide, b: Wide) -> Wide {
    let low = a.x + b.x;
    return Wide(low, a.y + b.y + u32(low < a.x));
}

fn less(a: Wide, b: Wide) -> bool {
    return a.y < b.y || (a.y == b.y && a.x < b.x);
}

fn product(a: u32, b: u32) -> Wide {
    let across = (a & 0xffffu) * (b >> 16u);
    let down = (a >> 16u) * (b & 0xffffu);
    let corners = Wide((a & 0xffffu) * (b & 0xffffu), (a >> 16u) * (b >> 16u));
    return add(add(corners, Wide(across << 16u, across >> 16u)), Wide(down << 16u, down >> 16u));
}

fn multiply(a: Wide, b: Wide) -> Wide {
    return product(a.x, b.x) + Wide(0u, a.x * b.y + a.y * b.x);
}

// Shifts are by less than 64.
fn left(a: Wide, by: u32) -> Wide {
    if by >= 32u {
        return Wide(0u, a.x << (by - 32u));
    }
    return Wide(a.x << by, (a.y << by) | (a.x >> 1u >> (31u - by)));
}

fn right(a: Wide, by: u32) -> Wide {
    if by >= 32u {
        return Wide(a.y >> (by - 32u), 0u);
    }
    return Wide((a.x >> by) | (a.y << 1u << (31u - by)), a.y >> by);
}

const GAMMA = Wide(0x7f4a7c15u, 0x9e3779b9u);

fn scramble(word: Wide) -> Wide {
    var z = multiply(word ^ right(word, 30u), Wide(0x1ce4e5b9u, 0xbf58476du));
    z = multiply(z ^ right(z, 27u), Wide(0x133111ebu, 0x94d049bbu));
    return z ^ right(z, 31u);
}

fn absorb(hash: Wide, word: Wide) -> Wide {
    return scramble(add(hash, GAMMA) ^ word);
}

fn random_word(key: Wide, salt: Wide, n: Wide) -> Wide {
    return scramble(add(add(key, salt), multiply(n, GAMMA)));
}
