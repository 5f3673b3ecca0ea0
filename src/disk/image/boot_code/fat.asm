; The boot sector of a FAT volume. Assemble it with -DFAT=12, -DFAT=16 or -DFAT=32.
;
; It finds KERNEL.SYS in the root folder, loads it at 0060:0000 by following its cluster chain, and
; jumps there. The kernels of SvarDOS and FreeDOS expect the BIOS drive in BL, and DS:BP pointing
; at this sector, whose count of hidden sectors tells them their partition.
;
; Sectors are 512 bytes. FAT12 and FAT16 need only an 8086, and FAT32 needs a 386.
;
;   00600-205FF   the kernel, at most 128 KiB
;         -279FF  the stack
;   27A00-27BFF   this sector, at 1FE0:7C00
;   27C00-293FF   a buffer for the folder and the FAT

%if FAT == 32
        cpu     386
%define COMPACT
%else
        cpu     8086
%endif
        org     0x7c00
%include "bios.inc"

KERNEL_SEGMENT  equ 0x0060
KERNEL_END      equ KERNEL_SEGMENT + (128 * 1024 >> 4)
LOADER_SEGMENT  equ 0x1fe0
BUFFER          equ 0x7e00
BUFFER_SEGMENT  equ LOADER_SEGMENT + (BUFFER >> 4)

; The fields of the BIOS parameter block (BPB), which pawl fills in when it formats the volume.
%define sectors_per_cluster     bp + 0x0d
%define reserved_sectors        bp + 0x0e
%define fat_count               bp + 0x10
%define root_entries            bp + 0x11
%define sectors_per_fat_16      bp + 0x16
%define sectors_per_track       bp + 0x18
%define heads                   bp + 0x1a
%define hidden_sectors          bp + 0x1c
%define sectors_per_fat_32      bp + 0x24
%define root_cluster            bp + 0x2c
%if FAT == 32
%define drive                   bp + 0x40
CODE_OFFSET     equ 0x5a
%else
%define drive                   bp + 0x24
CODE_OFFSET     equ 0x3e
%endif

; The first two values on the stack. Both are sector numbers on the drive.
%define fat_start               bp - 4
%define data_start              bp - 8

; The fields of a folder's entry.
ENTRY_ATTRIBUTES        equ 0x0b
ENTRY_CLUSTER_HIGH      equ 0x14
ENTRY_CLUSTER           equ 0x1a
ENTRY_SIZE              equ 32
LABEL_OR_FOLDER         equ 0x18

; Reads folder sector DX:AX and looks for the kernel in it. Jumps to `found` with the entry at
; ES:DI, or to `no_kernel` at the end of the folder, or else falls through. Keeps CX, which
; must be below 256.
%macro search_folder_sector 0
        call    read_to_buffer
        xor     di, di
%%entry:
        cmp     byte [es:di], 0
        je      no_kernel
        push    cx
        push    di
        mov     si, kernel_name
        mov     cl, 11
        repe cmpsb
        pop     di
        pop     cx
        jne     %%next
        test    byte [es:di + ENTRY_ATTRIBUTES], LABEL_OR_FOLDER
        jz      found
%%next: add     di, ENTRY_SIZE
        cmp     di, 512
        jb      %%entry
%endmacro

        jmp     short start
        nop
        times CODE_OFFSET - ($ - $$) db 0

start:
        ; The kernel will overwrite this sector and the BIOS's stack, so move both.
        cli
        cld
        xor     cx, cx
        mov     ds, cx
        mov     ax, LOADER_SEGMENT
        mov     es, ax
        mov     ss, ax
        mov     bp, $$
        mov     sp, bp
        sti
        mov     si, bp
        mov     di, bp
        mov     ch, 1                   ; 256 words
        rep movsw
        mov     ds, ax
        jmp     LOADER_SEGMENT:moved
moved:
        detect_drive

%if FAT == 32

        movzx   eax, word [reserved_sectors]
        add     eax, [hidden_sectors]
        push    eax                     ; fat_start
        movzx   ecx, byte [fat_count]
.skip_fat:
        add     eax, [sectors_per_fat_32]
        loop    .skip_fat
        push    eax                     ; data_start

        mov     eax, [root_cluster]
search_cluster:
        push    eax
        call    locate_cluster
.sector:
        search_folder_sector
        loop    .sector
        pop     eax
        call    next_cluster
        jb      search_cluster
no_kernel:
        mov     si, no_kernel_message
        jmp     fail

found:
        push    word [es:di + ENTRY_CLUSTER_HIGH]
        push    word [es:di + ENTRY_CLUSTER]
        pop     eax
        push    KERNEL_SEGMENT
        pop     es
load_cluster:
        push    eax
        call    locate_cluster
        call    load_sectors
        pop     eax
        push    es
        call    next_cluster
        pop     es
        jb      load_cluster
        mov     bl, [drive]
        jmp     KERNEL_SEGMENT:0

; Returns the first sector of cluster EAX in DX:AX, and its number of sectors in CX.
locate_cluster:
        sub     eax, 2
        jb      no_kernel               ; an empty file, or a broken chain
        mov     cl, [sectors_per_cluster]
        mul     ecx
        add     eax, [data_start]
; Returns EAX in DX:AX.
split_sector_number:
        push    eax
        pop     ax
        pop     dx
        ret

; Replaces cluster EAX with the next one in its chain. Sets the carry flag unless the chain ends.
next_cluster:
        imul    di, ax, 4
        and     di, 511
        shr     eax, 7                  ; 128 entries in a sector
        add     eax, [fat_start]
        call    split_sector_number
        call    read_to_buffer
        and     byte [es:di + 3], 0x0f  ; the top four bits are reserved
        mov     eax, [es:di]
        cmp     eax, 0x0ffffff8
        ret

%else

        mov     ax, [hidden_sectors]
        mov     dx, [hidden_sectors + 2]
        xor     cx, cx
        add     ax, [reserved_sectors]
        adc     dx, cx
        push    dx
        push    ax                      ; fat_start
        mov     cl, [fat_count]
.skip_fat:
        add     ax, [sectors_per_fat_16]
        adc     dx, 0
        loop    .skip_fat

        ; The root folder follows the FATs, and the data follows the root folder.
        mov     bx, [root_entries]
        mov     cl, 4                   ; 16 entries in a sector
        shr     bx, cl
        mov     cx, bx
        xor     si, si
        add     bx, ax
        adc     si, dx
        push    si
        push    bx                      ; data_start
search_root:
        search_folder_sector
        loop    search_root
no_kernel:
        mov     si, no_kernel_message
        jmp     fail

found:
        mov     di, [es:di + ENTRY_CLUSTER]
%if FAT == 12
        ; Read the whole FAT now, which is at most 12 sectors. An entry may span two sectors, and a
        ; floppy drive would be slow to return to the FAT after each cluster.
        mov     ax, [fat_start]
        mov     dx, [fat_start + 2]
        mov     cl, 12
        call    load_sectors
%endif
        mov     ax, KERNEL_SEGMENT
        mov     es, ax
load_cluster:                           ; DI = the cluster
        mov     ax, di
        sub     ax, 2
        jb      no_kernel               ; an empty file, or a broken chain
        xor     cx, cx
        mov     cl, [sectors_per_cluster]
        mul     cx
        add     ax, [data_start]
        adc     dx, [data_start + 2]
        call    load_sectors

%if FAT == 12
        mov     bx, di
        shr     bx, 1                   ; an entry is one and a half bytes
        mov     di, [BUFFER + bx + di]
        jnc     .even_cluster
        mov     cl, 4
        shr     di, cl
.even_cluster:
        and     di, 0x0fff
        cmp     di, 0x0ff8
%else
        xchg    ax, di
        xchg    al, cl                  ; CX is 0 after the loop
        xchg    al, ah                  ; 256 entries in a sector: AX = the sector, CX = the entry
        mov     di, cx
        shl     di, 1
        cwd
        add     ax, [fat_start]
        adc     dx, [fat_start + 2]
        push    es
        call    read_to_buffer
        mov     di, [es:di]
        pop     es
        cmp     di, 0xfff8
%endif
        jb      load_cluster
        mov     bl, [drive]
        jmp     KERNEL_SEGMENT:0

%endif

; Reads CX sectors from DX:AX to ES:0, and moves ES past them. Stops a kernel that is too large, or
; whose chain has a loop, before it overwrites this code.
load_sectors:
        mov     bx, es
        cmp     bx, KERNEL_END
        je      no_kernel
        push    bx
        call    read_sector
        pop     bx
        add     bx, 512 >> 4
        mov     es, bx
        loop    load_sectors
        ret

; Like read_sector, but reads to the buffer, and leaves ES pointing at it.
read_to_buffer:
        mov     bx, BUFFER_SEGMENT
        mov     es, bx
        bios_routines                   ; starts with read_sector

kernel_name:            db "KERNEL  SYS"
no_kernel_message:      db "No KERNEL.SYS", 0

        times 510 - ($ - $$) db 0
        dw      0xaa55
