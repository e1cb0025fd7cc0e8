//! Sourcey's Euler cycle, cut into tours that each fit in a small frame.
//!
//! The cycle goes depth-first round the controller's shortest-path tree, and steps out and back
//! over each other link on the way. So it crosses every link once in each direction. And any prefix
//! can turn for home over cables that it has already crossed, so the shortest prefix that fails
//! ends with a faulty cable, whichever direction of it is at fault.

use dumbnet_stack::wire::fabric::{Attachment, End};
use dumbnet_stack::wire::{Port, SwitchId, Tag};

use crate::paths::Walk;
use crate::survey::Survey;

/// The most links that a tour checks, beside those that lead to its first.
const LINKS_PER_TOUR: usize = 48;

#[derive(Clone, Copy, Debug)]
struct Step {
    from: End,
    to: End,
    /// Whether the tour goes on from the far switch, or comes straight back.
    descends: bool,
}

/// Cables in the order in which one probe crosses them: the controller's own, then links.
#[derive(Clone, Debug)]
pub(super) struct Tour {
    root: Attachment,
    steps: Vec<Step>,
}

impl Tour {
    /// The tour that only follows `walk`.
    pub(super) fn along(walk: &Walk) -> Tour {
        let entries = walk.hops.iter().skip(1).map(|hop| hop.entry()).chain([walk.entry]);
        let steps =
            walk.hops.iter().zip(entries).map(|(hop, to)| Step { from: hop.exit(), to, descends: true });
        Tour { root: walk.root, steps: steps.collect() }
    }

    /// The tour that goes straight down the tree to the last of the first `cables`, and crosses it.
    pub(super) fn straight_to(&self, cables: usize) -> Tour {
        let mut steps: Vec<Step> = Vec::new();
        for &step in self.steps.iter().take(cables.saturating_sub(1)) {
            while steps.pop_if(|last| !last.descends || last.to.switch != step.from.switch).is_some() {}
            steps.push(step);
        }
        Tour { root: self.root, steps }
    }

    /// The controller's port.
    pub(super) fn port(&self) -> Port {
        self.root.port
    }

    /// The number of cables.
    pub(super) fn len(&self) -> usize {
        self.steps.len() + 1
    }

    /// The near end of the last of the first `cables`.
    pub(super) fn end(&self, cables: usize) -> End {
        cables.checked_sub(2).and_then(|index| self.steps.get(index)).map_or(self.root.at, |step| step.from)
    }

    /// The tags that cross the first `cables` both ways.
    pub(super) fn tags(&self, cables: usize) -> Vec<Tag> {
        let mut tags = Vec::new();
        let mut way_home = vec![self.root.at];
        for step in self.steps.iter().take(cables.saturating_sub(1)) {
            while let Some(entry) = way_home.pop_if(|entry| entry.switch != step.from.switch) {
                tags.push(entry.port.into());
            }
            tags.push(step.from.port.into());
            if step.descends {
                way_home.push(step.to);
            } else {
                tags.push(step.to.port.into());
            }
        }
        tags.extend(way_home.iter().rev().map(|entry| Tag::Port(entry.port)));
        tags
    }
}

/// Tours that together cross every link in reach, and each of the controller's own cables.
pub(super) fn plan(survey: &Survey) -> Vec<Tour> {
    let mut tours = Vec::new();
    for root in survey.own_cables() {
        let mut tour = Tour { root, steps: Vec::new() };
        let mut checked = 0;
        for step in cycle(survey, root) {
            if checked == LINKS_PER_TOUR {
                let Some(walk) = survey.walk(step.from.switch) else { continue };
                tours.push(std::mem::replace(&mut tour, Tour::along(&walk)));
                checked = 0;
            }
            tour.steps.push(step);
            checked += 1;
        }
        tours.push(tour);
    }
    tours
}

/// The links of the part of the tree that grows from `root`, in depth-first order.
fn cycle(survey: &Survey, root: Attachment) -> Vec<Step> {
    let is_branch =
        |end: End| survey.tree().entry(survey.view(), end.switch).is_some_and(|(entry, _)| entry == end);
    let steps_from = |switch: SwitchId| {
        let links = survey.view().links_of(switch).map(|link| link.ends);
        let own = links.filter(|&[from, to]| is_branch(to) || (!is_branch(from) && from < to));
        own.map(|[from, to]| Step { from, to, descends: is_branch(to) }).collect::<Vec<_>>()
    };
    let mut cycle = Vec::new();
    let mut waiting = if is_branch(root.at) { steps_from(root.at.switch) } else { Vec::new() };
    while let Some(step) = waiting.pop() {
        cycle.push(step);
        if step.descends {
            waiting.extend(steps_from(step.to.switch));
        }
    }
    cycle
}
