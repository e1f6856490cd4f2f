//! Namespaces.

/// One of the 4,096 separate key spaces of an [`AllocatorMap`](crate::AllocatorMap).
///
/// ```
/// use dlht::Namespace;
///
/// const ORDERS: Namespace = Namespace::new(1).unwrap();
/// assert_eq!(ORDERS.id(), 1);
/// assert_eq!(Namespace::new(4096), None);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Namespace(u16);

impl Namespace {
    /// How many namespaces there are.
    pub const COUNT: usize = 4096;

    /// Namespace 0, for a map that needs only one.
    pub const DEFAULT: Self = Self(0);

    /// The namespace with this id, or `None` unless it is below [`COUNT`](Self::COUNT).
    #[inline]
    pub const fn new(id: u16) -> Option<Self> {
        if (id as usize) < Self::COUNT { Some(Self(id)) } else { None }
    }

    /// The namespace's id.
    #[inline]
    pub const fn id(self) -> u16 {
        self.0
    }

    #[inline(always)]
    pub(super) fn of_tag(tag: u16) -> Self {
        Self(tag % Self::COUNT as u16)
    }
}
