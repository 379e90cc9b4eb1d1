//! The stopping rules that a user can ask for.

/// The rule that ends a steady-state run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stopper {
    /// Law and Carson's procedure, after dropping the warm-up, and with more evidence that the
    /// batches are independent. It is one long run, and knows nothing of heavy tails.
    Strict,
    /// Law and Carson's procedure as published, with Thomas's amendments for constant samples and
    /// means near zero. It stops sooner, and covers less often than it says.
    LawCarson,
    /// Independent chains, which share the threads and ranks. It also waits for skewed measures,
    /// heavy tails and slow transitions, and says so where it cannot settle.
    #[default]
    Chains,
}
