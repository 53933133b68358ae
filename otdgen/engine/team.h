/* The threads that help with one trajectory. They start when they are first needed, and last for one call.
   Many rounds of work take under a millisecond, which is less than a sleeping thread may need to wake. So a thread
   that waits first only yields. */
#ifndef OTDGEN_TEAM_H
#define OTDGEN_TEAM_H

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <time.h>

#include "lanes.h"

#define MOST_MEMBERS 256
#define OTD_YIELDS 2000
#define OTD_NAP_NANOSECONDS 200000

typedef void (*Chore)(void *context, int member, ptrdiff_t item);

/* Each member starts on the same share of the items in every round, whose data its cache may still hold. */
typedef struct {
    pthread_t thread;
    atomic_ptrdiff_t next;
    ptrdiff_t end;
    char apart[128]; /* from the next one's cache line */
} otd_member;

/* All zero at first, but for `threads`. */
typedef struct {
    int threads, started, shares;
    otd_member *members;
    Chore chore;
    void *context;
    atomic_int invited; /* members with a lower number may take items; 0 between rounds */
    atomic_int numbered, busy, dismissed;
} Team;

OTD_INLINE void otd_wait(long times) {
    if (times < OTD_YIELDS) sched_yield();
    else nanosleep(&(struct timespec){0, OTD_NAP_NANOSECONDS}, NULL);
}

OTD_INLINE void otd_take_items(Team *team, int member) {
    for (int i = 0; i < team->shares; i++) {
        otd_member *owner = team->members + (member + i) % team->shares;
        for (ptrdiff_t item; owner->next < owner->end && (item = owner->next++) < owner->end;)
            team->chore(team->context, member, item);
    }
    team->invited = 0;
}

OTD_RARE void *otd_help(void *shared) {
    Team *team = shared;
    int member = ++team->numbered;
    for (long waited = 0; !team->dismissed; otd_wait(waited++)) {
        if (member >= team->invited) continue;
        /* The round may have ended since. While one member is busy, no other can begin. */
        team->busy++;
        if (member < team->invited) otd_take_items(team, member);
        team->busy--;
        waited = 0;
    }
    return NULL;
}

/* One round, with the caller as member 0. If a thread cannot be started, the others do its share. */
OTD_RARE void otd_share_out(Team *team, Chore chore, void *context, ptrdiff_t items, int members) {
    if (members > 1 && !team->members) team->members = calloc(team->threads, sizeof(otd_member));
    if (members == 1 || !team->members) {
        for (ptrdiff_t item = 0; item < items; item++) chore(context, 0, item);
        return;
    }
    while (team->started + 1 < members && !pthread_create(&team->members[team->started].thread, NULL, otd_help, team))
        team->started++;
    for (int i = 0; i < members; i++) {
        team->members[i].next = items * i / members;
        team->members[i].end = items * (i + 1) / members;
    }
    team->chore = chore;
    team->context = context;
    team->shares = members;
    team->invited = members;
    otd_take_items(team, 0);
    for (long waited = 0; team->busy; waited++) otd_wait(waited);
}

OTD_RARE void otd_dismiss(Team *team) {
    team->dismissed = 1;
    while (team->started) pthread_join(team->members[--team->started].thread, NULL);
    free(team->members);
}

#endif
